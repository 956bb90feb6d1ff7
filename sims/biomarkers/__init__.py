"""These studies check biomarkers and online maps against known signals and physiology."""
