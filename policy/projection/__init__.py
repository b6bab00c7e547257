"""The policy round: where the economy goes from today under each policy, with a lower bound."""
