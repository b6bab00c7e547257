"""Rule losses, scenarios, optimal and robust policy, and decisions with judgment."""
