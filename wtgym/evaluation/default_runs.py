"""How many runs each agent plays unless it is said. docs/comparing.md has the same table.

A folder resumes only with the runs that it began with, so a released default cannot change.
"""

IN_PYTHON = 100
"""Of `compare` and `sweep`, which are called again and again in a script or a notebook."""
ON_THE_COMMAND_LINE = 200
"""Of `wtgym compare`, whose table is more often the one that is kept."""
BRIEF = 1000
"""Of `wtgym compare --brief`. WT-Bid has one very bad run in a few hundred, so its interval needs 700."""
ON_NS3 = 50
"""Of `wtgym compare --ns3`, where a run takes over a second."""
REPRODUCE = 2000
"""Of `wtgym reproduce`: enough to settle the paper's claim about variance."""
REPRODUCE_ON_NS3 = 20
"""The paper's own number."""
