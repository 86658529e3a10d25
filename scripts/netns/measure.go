package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/lab/compare"
)

type measurement struct {
	// rate is the instances a second, until every member had delivered all.
	rate float64
	// busy is the share of the machine's CPU time that was in use meanwhile.
	busy      float64
	recovered int
}

// process is a member. It prints a number when it is ready, starts on a line of
// input, prints another when it has delivered everything, and ends with its input.
type process struct {
	command *exec.Cmd
	input   io.WriteCloser
	output  io.Reader
}

func (e experiment) measure(ctx context.Context) (_ measurement, err error) {
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	dir, err := os.MkdirTemp("", "wcast-netns-")
	if err != nil {
		return measurement{}, err
	}
	links, processes := &network{members: e.members}, []process(nil)
	defer func() {
		for _, p := range processes {
			p.input.Close()
		}
		for _, p := range processes {
			err = cmp.Or(err, p.command.Wait())
		}
		err = errors.Join(err, links.remove(), os.RemoveAll(dir))
	}()
	if err := errors.Join(e.createCluster(ctx, dir), links.build()); err != nil {
		return measurement{}, err
	}
	for member := range e.members {
		p, err := e.start(ctx, dir, member)
		if err != nil {
			return measurement{}, err
		}
		processes = append(processes, p)
	}
	if _, err := hearAll(processes); err != nil {
		return measurement{}, err
	}
	if err := links.cap(e.megabits); err != nil {
		return measurement{}, err
	}
	return e.time(processes)
}

func (e experiment) createCluster(ctx context.Context, dir string) error {
	contender, err := compare.NewContender(e.protocol, e.members, e.faults())
	if err != nil {
		return err
	}
	plan := home.Plan{Spec: cluster.Spec{Params: contender.Params, Created: time.Now()}}
	for member := range e.members {
		address := cluster.Address{Host: hostOf(member), Port: 7000}
		plan.Spec.Members = append(plan.Spec.Members, cluster.Member{Name: cluster.DefaultName(member), Address: address.String()})
		plan.Settings = append(plan.Settings, home.SettingsFor(address))
	}
	_, err = home.CreateAll(ctx, dir, plan)
	return err
}

func (e experiment) start(ctx context.Context, dir string, member int) (p process, _ error) {
	self, err := os.Executable()
	load, loadErr := json.Marshal(e.Load)
	if err := errors.Join(err, loadErr); err != nil {
		return p, err
	}
	p.command = exec.CommandContext(ctx, "ip", "netns", "exec", namespaceOf(member),
		self, memberCommand, filepath.Join(dir, cluster.DefaultName(member)), e.protocol, string(load))
	// So many processes share the cores that a second thread would only spin.
	p.command.Stderr, p.command.Env = os.Stderr, append(os.Environ(), "GOMAXPROCS=1")
	if p.input, err = p.command.StdinPipe(); err != nil {
		return p, err
	}
	if p.output, err = p.command.StdoutPipe(); err != nil {
		return p, err
	}
	return p, p.command.Start()
}

func (e experiment) time(processes []process) (m measurement, err error) {
	began := time.Now()
	busyBefore, allBefore := cpuTicks()
	for _, p := range processes {
		if _, err := fmt.Fprintln(p.input); err != nil {
			return m, err
		}
	}
	m.recovered, err = hearAll(processes)
	busy, all := cpuTicks()
	m.rate, m.busy = float64(e.instances())/time.Since(began).Seconds(), (busy-busyBefore)/max(all-allBefore, 1)
	return m, err
}

// hearAll waits for a number from every member, and returns the largest.
func hearAll(processes []process) (largest int, _ error) {
	for member, p := range processes {
		var number int
		if _, err := fmt.Fscanln(p.output, &number); err != nil {
			return 0, fmt.Errorf("m%d stopped early: %w", member, err)
		}
		largest = max(largest, number)
	}
	return largest, nil
}

// cpuTicks reads the whole machine's CPU time, since the kernel does the links' work.
// Niced processes are not ours, and only use what would be idle.
func cpuTicks() (busy, all float64) {
	const background, idle, waiting, stolen = 1, 3, 4, 7
	stat, _ := os.ReadFile("/proc/stat")
	line, _, _ := strings.Cut(string(stat), "\n")
	for i, field := range strings.Fields(strings.TrimPrefix(line, "cpu")) {
		if ticks, _ := strconv.ParseFloat(field, 64); i <= stolen {
			if all += ticks; i != background && i != idle && i != waiting {
				busy += ticks
			}
		}
	}
	return busy, all
}
