"""Files of observations: opening those that users have, and keeping a station's own."""
