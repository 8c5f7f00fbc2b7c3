"""Figures. matplotlib loads only when one is drawn, and no window or global state is touched."""
