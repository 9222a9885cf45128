"""The time loop: Picard iteration, edge data, obstacles and guards."""
