"""What a fit returns, and what users ask of it."""
