"""Steps of species that react or sorb."""
