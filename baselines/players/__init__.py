"""Players of policies that were made elsewhere: trained networks, and the user's own."""
