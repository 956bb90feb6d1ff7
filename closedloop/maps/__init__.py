"""Whole-brain maps of power, ERD and evoked responses, made while a session runs."""
