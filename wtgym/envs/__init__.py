"""Gymnasium and PettingZoo environments: thin adapters on the batch simulator."""
