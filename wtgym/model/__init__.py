"""What a network is, as mathematics: scenarios, utilities, changing conditions and samplers."""
