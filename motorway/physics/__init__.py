"""How traffic moves: the models, their gradients, and the criteria that judge a run."""
