"""Tests of whether a biomarker still shows the brain while current flows."""
