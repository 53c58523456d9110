"""The one simulator: a compiled kernel, and the batch state that it steps."""
