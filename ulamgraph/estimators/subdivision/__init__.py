"""The subdivision method, which covers the invariant set with cells and counts their links."""
