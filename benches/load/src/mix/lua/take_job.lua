-- Gives a worker its first job after a wait.
return takeNext()
