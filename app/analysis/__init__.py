"""The whole analysis of a model: estimating it, what its runs show, and the answer in words."""
