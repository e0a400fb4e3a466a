package clustercmd

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/respmux/respmux/handlers/cluster"
)

func (*extension) Command() *cobra.Command {
	var settings etcdSettings
	var replicas int
	var force bool
	sub := func(use, short string, args int, do func(context.Context, *cluster.Admin, []string) error) *cobra.Command {
		cmd := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(args), RunE: func(cmd *cobra.Command, args []string) error {
			admin, err := settings.connect(cmd)
			if err != nil {
				return err
			}
			defer func() { _ = admin.Close() }()
			return do(cmd.Context(), admin, args)
		}}
		settings.declare(cmd.Flags())
		return cmd
	}
	create := sub("create", "Make shards of the spares, and return once they serve", 0,
		func(ctx context.Context, a *cluster.Admin, _ []string) error { return a.Create(ctx, replicas) })
	create.Flags().IntVar(&replicas, "replicas", 0, "how many replicas each shard has")
	rebalance := sub("rebalance", "Make shards of new spares, and even out the slots", 0,
		func(ctx context.Context, a *cluster.Admin, _ []string) error { return a.Rebalance(ctx) })
	status := sub("status", "Show the shards, their slots and lag, the spares and the moves", 0,
		func(ctx context.Context, a *cluster.Admin, _ []string) error { return a.Status(ctx) })
	remove := sub("remove NODE", "Take out a node; a primary first gives its slots away", 1,
		func(ctx context.Context, a *cluster.Admin, args []string) error { return a.Remove(ctx, args[0], force) })
	remove.Flags().BoolVar(&force, "force", false, "if the primary is down for good, give its slots away without their keys")
	failover := sub("failover NODE", "Make a replica its shard's primary", 1,
		func(ctx context.Context, a *cluster.Admin, args []string) error {
			return a.Failover(ctx, args[0], force)
		})
	failover.Flags().BoolVar(&force, "force", false, "if the primary is down, promote the node whatever it lacks")

	root := &cobra.Command{
		Use: "cluster", Short: "Make and operate a cluster",
		Long: "Make and operate a cluster.\n\nThe nodes do the work, so each command can be interrupted and run again. A NODE is\n" +
			"an address, or the start of an ID. Each flag is also a variable, such as RESPMUX_CLUSTER_ETCD.",
	}
	root.AddCommand(create, rebalance, status, remove, failover, devCommand())
	return root
}

func (e *etcdSettings) connect(cmd *cobra.Command) (*cluster.Admin, error) {
	var err error
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		value := os.Getenv("RESPMUX_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_")))
		if value != "" && !f.Changed && strings.HasPrefix(f.Name, "cluster-") {
			err = errors.Join(err, f.Value.Set(value))
		}
	})
	etcd, unresolved := e.resolve()
	switch {
	case err != nil || unresolved != nil:
		return nil, errors.Join(err, unresolved)
	case len(etcd.Endpoints) == 0:
		return nil, errors.New("say where etcd is, as in --cluster-etcd 127.0.0.1:2379")
	}
	return cluster.Connect(cmd.Context(), etcd, cmd.OutOrStdout())
}
