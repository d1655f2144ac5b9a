"""One family of steppers to a file: the step, when it applies, and how it converges."""
