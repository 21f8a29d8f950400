"""Know a traced program by its content, and keep its kernels on disk."""
