"""What a forester takes home: the inventory's files, and the report."""
