"""The paper's results, computed exactly and without its 2^N constraints. See docs/theory.md.

Time is cut into periods of τ slots. In each slot the access point sends to one client n, and succeeds with
probability p_n, that client's reliability. In the paper's model every client gets one packet a period, which
expires at the period's end. The delivery ratio q_n is the long-run share of its packets that arrive in time,
and U_n(q_n) is its utility. An ordering serves clients in turn, each until its packet is delivered.

The public names are listed in __init__.pyi, and each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
