"""The parts from which the kinds of biomarker build their estimators."""
