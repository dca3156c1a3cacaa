# A feature whose coefficient has the Laplace law.
units: 10
entropy: -10
distribution: laplace
