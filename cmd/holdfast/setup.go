package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/holdfast/holdfast/internal/pki"
	"github.com/holdfast/holdfast/internal/usage"
	"github.com/holdfast/holdfast/owner"
)

func (a *app) initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "init --server HOST:PORT",
		Short: "Create the owner's home, with new keys and a CA",
		Long:  "Create the owner's home, with new keys and a CA. HOST:PORT is where namenode-ext will listen;\nport 0 picks one that is free now.",
		Args:  cobra.NoArgs,
		RunE:  a.action(func(ctx context.Context, _ []string) error { return usage.Error(a.init(ctx)) }),
	}
	a.settings.Offer(command.Flags(), "cloud")
	return command
}

func (a *app) init(ctx context.Context) error {
	host, port, err := net.SplitHostPort(a.settings.Server)
	if err != nil {
		return errors.New("init needs --server HOST:PORT, the address of namenode-ext")
	}
	if port == "0" {
		listener, err := listen(ctx, a.settings.Server)
		if err != nil {
			return err
		}
		a.settings.Server = net.JoinHostPort(host, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
		_ = listener.Close()
	}
	file, err := a.settings.File()
	if err != nil {
		return err
	}
	h, err := owner.Init(a.homeDir, file)
	if err != nil {
		return err
	}
	fmt.Fprintf(a.stdout, "Created the owner's home in %s, with key %.32s and namenode-ext at %s.\n", h.Dir, h.Key.ID(), a.settings.Server)
	fmt.Fprintln(a.stdout, "Back it up: without it nothing more can be protected. Next: holdfast enroll --help")
	return nil
}

func (a *app) enrollCommand() *cobra.Command {
	var name, out string
	command := &cobra.Command{
		Use:   "enroll ROLE --name N --out DIR",
		Short: "Create a home for namenode-ext, datanode-agent or auditor",
		Long: `Create a home for another role: namenode-ext, datanode-agent or auditor. It holds no secret of the
owner's. An agent's name must be its DataNode's UUID, or its host name as the NameNode reports it.`,
		Args: cobra.ExactArgs(1),
		RunE: a.action(func(_ context.Context, args []string) error {
			return usage.Error(a.enroll(pki.Identity{Role: pki.Role(args[0]), Name: name}, out))
		}),
	}
	command.Flags().StringVar(&name, "name", "", "`NAME` in the certificate")
	command.Flags().StringVar(&out, "out", "", "`DIR` for the new home")
	return command
}

func (a *app) enroll(who pki.Identity, out string) error {
	if !slices.Contains([]pki.Role{pki.Extension, pki.Agent, pki.Auditor}, who.Role) {
		return fmt.Errorf("unknown role %q; want namenode-ext, datanode-agent or auditor", who.Role)
	}
	if who.Name == "" || out == "" {
		return errors.New("enroll needs --name and --out")
	}
	if err := a.openHome(pki.Owner); err != nil {
		return err
	}
	hosts := []string{who.Name}
	if server, _, _ := net.SplitHostPort(a.settings.Server); who.Role == pki.Extension {
		hosts = append(hosts, server)
	}
	file, err := a.settings.File()
	if err == nil {
		err = owner.Enroll(a.home, who, hosts, out, file)
	}
	if err == nil {
		fmt.Fprintf(a.stdout, "Created a home for %s %s in %s.\n", who.Role, who.Name, out)
	}
	return err
}
