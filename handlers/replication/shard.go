package replication

// This file lets the cluster plugin choose the server's role.

import "github.com/respmux/respmux/handlers/internal/shard"

var _ shard.Replication = (*plugin)(nil)

func (p *plugin) JoinCluster(broadcast func(namespace string, channel, message []byte)) {
	p.broadcast = broadcast
}

func (p *plugin) Follow(addr string) error {
	p.host.AwaitWriters()
	if addr == "" {
		if p.link != nil {
			p.promote()
		}
		return nil
	}
	primary, err := splitAddress(addr)
	if err == nil {
		p.follow(primary)
	}
	return err
}

func (p *plugin) Detach() {
	if l := p.link; l != nil && l.ctx.Err() == nil {
		l.close()
		l.state = connecting
		l.abandonLoad()
	}
}

func (p *plugin) Progress() shard.Progress {
	progress := shard.Progress{Offset: p.history.end, Whole: p.history.live && p.endReplace == nil}
	if l := p.link; l != nil {
		progress.Linked, progress.Synced = l.state == connected, l.wasUp
	}
	return progress
}

func (p *plugin) Credentials() shard.Credentials {
	return shard.Credentials{User: p.config.user, Password: p.config.password, TLS: p.options.TLS}
}
