"""What an agent is asked to do: when it decides, what it observes, what it is told, and the objective.

The simulator, the envs, scoring, training and the manual's tables all read it from here.
"""
