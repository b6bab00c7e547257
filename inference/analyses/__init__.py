"""What to look at before trusting a model, at one parameter point or over the posterior."""
