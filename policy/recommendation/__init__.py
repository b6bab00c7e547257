"""One recommended rule: what it cannot be told from, what it turns on, and what it means."""
