"""The subdivision method: a cover of the invariant set, and the links on it."""
