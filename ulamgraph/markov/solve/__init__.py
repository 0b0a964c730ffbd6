"""Linear problems on a Markov chain: stationary densities, first passage and absorption."""
