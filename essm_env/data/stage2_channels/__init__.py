"""From cells to channels: times and quantities as the file wrote them, in any layout."""
