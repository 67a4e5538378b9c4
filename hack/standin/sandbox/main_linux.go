// Command sandbox gives a simulated container a root folder of its own, and then runs its command:
//
//	sandbox ROOT [VOLUME MOUNT_PATH]... -- COMMAND...
//
// A VOLUME is a folder, or tmpfs:SIZE for a small disk that only this container has. The machine's top-level folders, and
// the folders in its /tmp, are bind-mounted into ROOT. What the command writes anywhere else stays in ROOT. The sandbox
// must be started in a new mount namespace, and is no security boundary.
package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

func main() {
	end := slices.Index(os.Args, "--")
	if end < 2 || end == len(os.Args)-1 {
		fmt.Fprintln(os.Stderr, "usage: sandbox ROOT [VOLUME MOUNT_PATH]... -- COMMAND...")
		os.Exit(2)
	}
	err := setUpAndEnterRoot(os.Args[1], os.Args[2:end])
	var program string
	if err == nil {
		program, err = exec.LookPath(os.Args[end+1])
	}
	if err == nil {
		err = syscall.Exec(program, os.Args[end+1:], os.Environ())
	}
	fmt.Fprintln(os.Stderr, "sandbox:", err)
	const cannotStart = 128
	os.Exit(cannotStart)
}

func setUpAndEnterRoot(root string, volumes []string) error {
	workingDir, err := os.Getwd()
	if err != nil {
		return err
	}
	// Refuse to run in the parent's mount namespace. The mounts would be visible there, so deleting the root folder would
	// also delete the machine's own folders that are mounted in it.
	own, err := os.Readlink("/proc/self/ns/mnt")
	if parents, _ := os.Readlink(fmt.Sprintf("/proc/%d/ns/mnt", os.Getppid())); err != nil || own == parents {
		return errors.New("not in a mount namespace of its own")
	}
	if err := syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""); err != nil {
		return err
	}
	// The root is itself inside one of the machine's folders that are mounted into it. Making it unbindable keeps it from
	// being mounted into itself.
	err = errors.Join(bindMount(root, root), syscall.Mount("", root, "", syscall.MS_UNBINDABLE, ""))
	if err == nil {
		err = errors.Join(bindHostFolders(root, "/"), bindHostFolders(root, "/tmp"))
	}
	for ; len(volumes) >= 2 && err == nil; volumes = volumes[2:] {
		target := filepath.Join(root, volumes[1])
		if size, inMemory := strings.CutPrefix(volumes[0], "tmpfs:"); inMemory {
			err = errors.Join(os.MkdirAll(target, 0o777), syscall.Mount("tmpfs", target, "tmpfs", 0, "size="+size))
		} else {
			err = bindMount(volumes[0], target)
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(syscall.Chroot(root), os.Chdir(workingDir))
}

// bindHostFolders bind-mounts each folder in dir at the same path under root. Empty top-level folders, such as /mnt, are left
// out.
func bindHostFolders(root, dir string) error {
	entries, err := os.ReadDir(dir)
	if err = errors.Join(err, os.MkdirAll(filepath.Join(root, dir), 0o777)); err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		// Errors are ignored, because an entry that cannot be linked or mounted has just been deleted, or belongs to
		// another user.
		switch {
		case entry.Type() == fs.ModeSymlink:
			if target, err := os.Readlink(path); err == nil {
				_ = os.Symlink(target, filepath.Join(root, path))
			}
		case entry.IsDir() && path != "/tmp" && (dir != "/" || !isEmpty(path)):
			_ = bindMount(path, filepath.Join(root, path))
		}
	}
	return nil
}

func isEmpty(dir string) bool {
	entries, err := os.ReadDir(dir)
	return err == nil && len(entries) == 0
}

func bindMount(source, target string) error {
	info, err := os.Stat(source)
	if _, missing := os.Stat(target); missing != nil && err == nil && !info.IsDir() {
		err = errors.Join(os.MkdirAll(filepath.Dir(target), 0o777), os.WriteFile(target, nil, 0o600))
	} else if missing != nil {
		err = os.MkdirAll(target, 0o777)
	}
	if err != nil {
		return err
	}
	return os.NewSyscallError("mount "+target, syscall.Mount(source, target, "", syscall.MS_BIND|syscall.MS_REC, ""))
}
