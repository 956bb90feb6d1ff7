"""`start`: a session that runs beside a lab's own script, which does the drawing."""
