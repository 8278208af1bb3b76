package store

// OnWriter runs a statement on the connection that writes, for the pragmas that hold for one connection.
func (s *Store) OnWriter(statement string) error {
	_, err := s.writer.Exec(statement)
	return err
}
