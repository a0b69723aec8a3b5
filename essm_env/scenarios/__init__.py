"""Where the inputs come from: generators and measured tables."""
