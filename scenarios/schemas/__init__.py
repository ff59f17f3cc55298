"""Each built-in scheme's own scenario keys."""
