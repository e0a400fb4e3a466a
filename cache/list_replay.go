package cache

func listType() typeInfo {
	return typeInfo{name: TypeList, class: 'l', encoding: func([]byte) string { return listEncoding }, replays: map[string]replay{
		"LPUSH":   {2, anyNumber, onList(Left.replayPush)},
		"RPUSH":   {2, anyNumber, onList(Right.replayPush)},
		"LPOP":    {1, 2, onList(Left.replayPop)},
		"RPOP":    {1, 2, onList(Right.replayPop)},
		"LMOVE":   {4, 4, replayLMove},
		"LSET":    {3, 3, onList(replayLSet)},
		"LINSERT": {4, 4, onList(replayLInsert)},
		"LREM":    {3, 3, onList(replayLRem)},
		"LTRIM":   {3, 3, onList(replayLTrim)},
	}}
}

// onList makes a replay of a function that gets a list, and the words after its key.
func onList(run func(List, [][]byte) error) func(*Cache, [][]byte) error {
	return func(c *Cache, args [][]byte) error {
		l, err := c.List(args[0])
		if err != nil {
			return err
		}
		return run(l, args[1:])
	}
}

func (end End) replayPush(l List, elems [][]byte) error {
	_, err := l.Push(end, elems...)
	return err
}

func (end End) replayPop(l List, args [][]byte) error {
	if len(args) == 0 {
		l.Pop(end)
		return nil
	}
	n, err := parseInt(args[0])
	if err == nil {
		l.PopN(end, int(n))
	}
	return err
}

func replayLSet(l List, args [][]byte) error {
	i, err := parseInt(args[0])
	if err != nil {
		return err
	}
	return l.Set(int(i), args[1])
}

func replayLInsert(l List, args [][]byte) error {
	side := End(isWord(args[0], "AFTER"))
	if side == Left && !isWord(args[0], "BEFORE") {
		return errSyntax
	}
	_, _, err := l.Insert(side, args[1], args[2])
	return err
}

func replayLRem(l List, args [][]byte) error {
	count, err := parseInt(args[0])
	if err == nil {
		l.Remove(args[1], int(count))
	}
	return err
}

func replayLTrim(l List, args [][]byte) error {
	start, err := parseInt(args[0])
	if err != nil {
		return err
	}
	stop, err := parseInt(args[1])
	if err == nil {
		l.Trim(int(start), int(stop))
	}
	return err
}

func replayLMove(c *Cache, args [][]byte) error {
	ends := [2]End{Left, Left}
	for i, word := range args[2:] {
		if isWord(word, "RIGHT") {
			ends[i] = Right
		} else if !isWord(word, "LEFT") {
			return errSyntax
		}
	}
	l, err := c.List(args[0])
	if err == nil {
		_, _, err = l.Move(ends[0], args[1], ends[1])
	}
	return err
}
