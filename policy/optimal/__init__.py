"""Optimal and robust policy, after Dennis, Leitemo and Söderström (2006)."""
