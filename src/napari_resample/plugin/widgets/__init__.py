"""The dock widgets: one module for each action, over a shared base."""
