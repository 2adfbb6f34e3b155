"""The entry points behind the commands, each of which only puts the steps of other packages in order."""
