"""State estimation in one place: what the agents are judged by, and meters are planned with."""
