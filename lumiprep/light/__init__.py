"""Light in the head: head models, optical properties, registration, diffusion and Monte Carlo."""
