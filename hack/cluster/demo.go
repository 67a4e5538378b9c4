package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/duopool/duopool/hack/localcluster"
)

func runDemo(ctx context.Context, c *localcluster.Cluster) error {
	for _, command := range []string{
		"kubectl get nodes -L duopool.io/pool",
		"duopool plan examples/photos.yaml",
		"kubectl apply -f examples/photos.yaml",
		"duopool status photos --watch",
		"kubectl get pods -o custom-columns=TASK:.metadata.labels.duopool\\.io/task,POOL:.metadata.labels.duopool\\.io/pool,NODE:.spec.nodeName",
		"duopool run examples/words.yaml",
		"duopool run --from words --name book",
		"duopool cp book rank $OUT",
		"cat $OUT/top",
	} {
		fmt.Printf("\n$ %s\n", command)
		words := strings.Fields(command)
		for i := range words {
			words[i] = strings.ReplaceAll(words[i], "$OUT", c.FilePath("out"))
		}
		cmd := c.Command(ctx, words[0], words[1:]...)
		cmd.Dir, cmd.Stdout, cmd.Stderr = c.Root, os.Stdout, os.Stderr
		if err := cmd.Run(); err != nil {
			return fmt.Errorf("%s: %w", command, err)
		}
	}
	return nil
}
