"""Playing attempts on ns-3's 802.11 stack, in a process of its own."""
