"""What is made of sessions afterwards: reports and exports."""
