"""These studies run neurofeedback trials on simulated participants."""
