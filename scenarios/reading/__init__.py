"""From a file or a dict to validated data, with every mistake located."""
