"""What projections and the ranking of rules share to impose a lower bound."""
