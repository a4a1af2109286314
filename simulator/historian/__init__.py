"""A historian's export: reading it, and replaying it in place of the plant."""
