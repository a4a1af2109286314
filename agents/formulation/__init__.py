"""What a bus's state and block are, and how blocks combine. It knows no messages."""
