package exchange

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer"
)

// Search asks the named remote, or all configured ones side by side. It fails only if none answers.
func (b *Bundles) Search(query string, opts dbusapi.RemoteOptions) (result dbusapi.SearchResult, err error) {
	names := []string{opts.Remote}
	if opts.Remote == "" {
		configured, err := b.Config.List()
		if err != nil {
			return result, err
		}
		names = reply.Each(configured, func(r dbusapi.Remote) string { return r.Name })
		if len(names) == 0 {
			return result, store.Errorf(store.ErrInvalid,
				"there is no remote to search; use --remote, or `karapacectl remote add NAME URL`")
		}
	}
	found, failures := make([][]dbusapi.Found, len(names)), make([]error, len(names))
	var asking panics.Group
	for i, name := range names {
		opts := opts
		opts.Remote = name
		asking.Go(func() error {
			found[i], failures[i] = b.searchRemote(query, opts)
			return nil
		})
	}
	if err := asking.Wait(); err != nil {
		return result, err
	}

	result.Results = slices.Concat(found...)
	if len(result.Results) == 0 && !slices.Contains(failures, nil) {
		return result, errors.Join(failures...)
	}
	for _, failure := range failures {
		if failure != nil {
			result.Failures = append(result.Failures, jobs.Classify(failure).Message)
		}
	}
	return result, nil
}

func (b *Bundles) searchRemote(query string, opts dbusapi.RemoteOptions) ([]dbusapi.Found, error) {
	target, err := b.Config.Find(opts)
	if err != nil {
		return nil, err
	}
	remote, label := target.Bundles(), opts.Remote
	remote.Limits = reach.Limits(opts)
	if strings.ContainsAny(label, "/:@") {
		label = remote.String() // What was given may have a password in it.
	}
	results, err := jobs.InTime(b.Jobs, func(ctx context.Context) ([]cnab.Result, error) {
		if err := b.Dialer.RequireDirectory(remote.Directory); err != nil {
			return nil, err
		}

		results, err := remote.Search(ctx, query)
		if !errors.Is(err, cnab.ErrNoSearch) {
			return results, err
		}
		client, err := transfer.Connect(ctx, target.Dialer(), remote.Limits)
		if err != nil {
			return nil, err
		}
		defer client.Close()
		return searchTags(ctx, client, query)
	})
	if err != nil {
		err = fmt.Errorf("searching %s: %w", label, err)
	}
	return reply.Each(results, func(r cnab.Result) dbusapi.Found {
		return dbusapi.Found{
			Remote:      label,
			Kind:        r.Kind,
			Name:        r.Name,
			Version:     r.Version,
			Description: r.Description,
			URL:         r.URL,
		}
	}), err
}

// searchTags finds environments on a remote that has no search of its own.
func searchTags(ctx context.Context, client *transfer.Client, query string) (results []cnab.Result, err error) {
	registry, err := client.Tags(ctx)
	words := strings.Fields(strings.ToLower(query))
	for _, ref := range registry.Refs() {
		text := strings.ToLower(ref.String())
		if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) }) {
			results = append(results, cnab.Result{Kind: "environment", Name: ref.Name, Version: ref.Tag})
		}
	}
	return results, err
}
