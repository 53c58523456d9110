"""What a network is: scenarios, utilities, changing conditions, samplers and scenario files."""
