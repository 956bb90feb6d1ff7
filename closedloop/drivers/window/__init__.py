"""The participant's PsychoPy window, which runs in a process of its own."""
