"""Know a traced program by its content, and hand it what no argument carries."""
