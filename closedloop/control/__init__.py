"""Reward rules, stimulation strategies and the safety gate."""
